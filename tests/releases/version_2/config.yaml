# The config from which release c7ca16d made the folders beside it.
products: []
patches_per_job: 100

datasets:
  weighted-poses:
    generate: &town {seed: 3, size_m: [200, 180], pixel_m: 0.5, density_per_m2: 3}
    method: paper
    fine: {patch_px: [110, 110], max_evaluations: 20}
    superres: {iterations: 40}
  frame-sensor:
    lidar: flight/lidar
    image: {files: flight/images/photo_002.tif, orientations: flight/orientations.csv}
  photographs:
    lidar: flight/lidar
    image: {files: flight/images, orientations: flight/orientations.csv}
    checks: flight/checks.csv
  satellites:
    lidar: orbit/lidar
    image: orbit/images
