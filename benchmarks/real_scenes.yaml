# The paper's tables for the real scenes, from the project's root:
#     snakemake --cores 2 paper_tables --configfile benchmarks/real_scenes.yaml
results_dir: results/real_scenes
cache_dir: results/real_scenes/.cache
patches_per_job: 8
paper_tables: [autzen, versailles, madrid]

datasets:
  autzen:
    lidar: ../shared/scenes/autzen/cloud.laz
    image: ../shared/scenes/autzen/image.jpg
    checks: ../shared/scenes/autzen/checks.csv
  versailles:
    lidar: ../shared/scenes/versailles/cloud.laz
    image: ../shared/scenes/versailles/image.tif
    checks: ../shared/scenes/versailles/checks.csv
  madrid:
    lidar: ../shared/scenes/madrid/cloud.laz
    image: ../shared/scenes/madrid/image.tif
    checks: ../shared/scenes/madrid/checks.csv
