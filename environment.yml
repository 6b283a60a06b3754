# conda env create -f environment.yml, from the root of the checkout. The packages come from the same pins as in make setup.
name: pbmor
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
