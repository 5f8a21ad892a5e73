site_name: actml
site_description: Actuarial models as scikit-learn estimators
strict: true
use_directory_urls: false # so that the site opens from a folder
hooks: [docs/hooks.py, docs/outputs.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /examples/
watch: [actml, examples, README.md, CONTRIBUTING.md]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # no request to a third party
  features: [navigation.footer, content.code.copy]
extra:
  generator: false
extra_css: [assets/manual.css]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true, inline_syntax: [round], block_syntax: [square] }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks.py:NumpydocMarkup]
            docstring_style: numpy
            docstring_section_style: list
            # The docstrings list related arguments on one line, and share them between methods.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - Price a book: tutorials/price-a-book.md
      - Review a reserve: tutorials/review-a-reserve.md
      - Quote a tower: tutorials/quote-a-tower.md
  - Basics:
      - Which model: which-model.md
      - Exposure and weights: exposure.md
      - Coming from R and glum: from-r-and-glum.md
      - Scripts: scripts.md
  - Pricing:
      - A tariff that finds itself: auto-glm.md
      - GLMs: glm.md
      - Columns and formulas: formulas.md
      - Smooth and shrunk terms: smooths.md
      - Effects, intervals and tests: effects.md
      - Shrinkage and constraints: shrinkage.md
      - Frequency, severity and perils: frequency-severity.md
      - Validation: validation.md
      - Tariffs and dislocation: tariffs.md
  - Credibility:
      - Inside the GLM: credibility.md
      - Classical, and experience rating: experience-rating.md
  - Reserving:
      - Triangles: triangles.md
      - The chain ladder: chain-ladder.md
      - Models: reserving.md
      - Reserve and pricing risk: structural-risk.md
      - How far to trust a shift: reserve-shift-tests.md
  - Layers:
      - Excess layers: layers.md
      - Severity and aggregate loss: severity.md
      - Measurements: layer-measurements.md
  - Contracts: contracts.md
  - Mortality: mortality.md
  - Claim studies: claim-studies.md
  - Files and deployment:
      - Reading files: reading-files.md
      - Command line and data: command-line.md
      - Model files: model-files.md
      - Dask: dask.md
  - Reference: # docs/hooks.py adds the estimators
      - api/rules.md
      - api/endorsements.md
      - api/contracts.md
      - api/metrics.md
      - api/model_selection.md
      - api/report.md
      - api/io.md
      - api/credibility.md
      - api/triangles.md
      - api/distributions.md
      - api/reinsurance.md
      - api/benefits.md
      - api/datasets.md
      - api/exceptions.md
  - About:
      - Upgrading: upgrading.md
      - Published results: published-results.md
      - Calibration: calibration.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Contributing: contributing.md
      - Licence: licence.md
