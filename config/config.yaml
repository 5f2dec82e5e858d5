# yaml-language-server: $schema=schema.json
# Every setting is described in README.md beside this file.
# Keys at this level, such as `method` or `products`, hold for every dataset.

datasets:
  example:
    generate: {seed: 1}

  # my_town:
  #   lidar: resources/my_town/*.laz
  #   image: resources/my_town/ortho.tif
  #   checks: resources/my_town/checks.csv
