# chi2comb has wheels up to Python 3.9 only, so the cross-check runs apart from the rest.
channels:
  - conda-forge
dependencies:
  - python=3.9
  - pip
  - pip:
      - chi2comb==0.1.0
      - chiscore==0.2.3
      - numpy==2.0.2
      - scipy==1.13.1
