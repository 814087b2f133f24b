# From the checkout: conda env create -f envs/environment.yaml
name: xedm
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint requirements.txt
      - ..
