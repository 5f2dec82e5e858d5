# For datasets that set lidar.pdal_pipeline. PDAL has no wheel, so it comes from conda.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - pdal >=2.8,<3
  - python >=3.11
