# The config from which release 4f4e7c0 made the folders beside it.
products: []
patches_per_job: 100
generate: {seed: 3, size_m: [200, 180], pixel_m: 0.5, density_per_m2: 3}

datasets:
  map-shift_lean: {}
  rpc-shift_lean: {generate: {sensor: rpc}, image: {geoid_height_m: 30}}
  frame-shift_lean: {generate: {sensor: frame}}
  map-poses: &paper
    method: paper
    buildings: {height_above: terrain, reject_vegetation: true}
    matching: {guide: vote, scale_tolerances: true}
    fine: {patch_px: [110, 110], max_evaluations: 20}
    superres: {iterations: 40}
  rpc-poses: {<<: *paper, generate: {sensor: rpc}}
  frame-poses: {<<: *paper, generate: {sensor: frame}}
