# For `--sdm conda`: the libraries, as pinned in requirements.txt. A job takes rlskat and Snakemake
# from the environment that started it, so they cannot fall out of step with the rules.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - bed-reader==1.2.1
      - bgen==1.10.3
      - cyvcf2==0.35.0
      - jinja2==3.1.6
      - jsonschema==4.26.0
      - matplotlib==3.11.2
      - numba==0.68.1
      - numpy==2.4.6
      - pandas==3.1.2
      - pgenlib==0.95.1
      - platformdirs==4.16.0
      - pyarrow==26.0.1
      - pygments==2.21.0
      - python-calamine==0.11.0
      - pyyaml==6.0.5
      - scipy==1.17.1
      - threadpoolctl==3.8.0
