# What the stage scripts import, for `snakemake --software-deployment-method conda`.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - astropy-base >=7
  - h5py >=3.12
  - jinja2 >=3.1
  - jsonschema >=4.21
  - matplotlib-base >=3.10
  - numba >=0.61
  - numpy >=2.0
  - pandas >=2.2
  - pyarrow >=17
  - pyyaml >=6
  - scipy >=1.13
