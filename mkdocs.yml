site_name: polars-misscens
use_directory_urls: false
theme: readthedocs
nav:
  - A study: index.md
  - Guide:
      - Which function: functions.md
      - Describing the outcome: outcome.md
      - Figures and tables: figures.md
      - Competing risks: competing-risks.md
      - A trial's report: trials.md
      - Parametric models: parametric.md
      - Cancer registries: registries.md
      - Covariates that change: over-time.md
      - Missing covariates: missing-covariates.md
      - Checking a model: checking.md
      - Prediction models: prediction.md
      - Assumptions: assumptions.md
      - Saving and sharing: sharing.md
      - Coming from R or lifelines: translating.md
      - Large data: large-data.md
      - Limits: limits.md
  - Methods:
      - Completion and estimators: methods.md
      - The default models: default-models.md
      - Standard errors and bands: errors.md
      - Causes, checks and imputation: further-methods.md
      - Literature: literature.md
  - Evidence:
      - Validation: validation.md
      - The further regressions: validation-regressions.md
      - The five papers: papers.md
      - Benchmarks: benchmarks.md
  - Glossary: glossary.md
  - Reference: reference.md
  - Contributing: contributing.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            inherited_members: true
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
