site_name: polars-misscens
use_directory_urls: false
theme: readthedocs
nav:
  - Start here: index.md
  - Studies:
      - A cohort: cohort.md
      - A trial: trials.md
      - A cancer registry: registries.md
      - A reliability study: reliability.md
      - A risk model: prediction.md
  - Guide:
      - Which function: functions.md
      - Describing the outcome: outcome.md
      - Assumptions: assumptions.md
      - Competing risks: competing-risks.md
      - Parametric models: parametric.md
      - Time-dependent covariates: over-time.md
      - Missing covariates: missing-covariates.md
      - Checking a model: checking.md
      - Figures and tables: figures.md
      - Saving and sharing: sharing.md
      - Large data: large-data.md
      - Coming from R or lifelines: translating.md
      - Limits: limits.md
  - Methods:
      - Completion and estimators: methods.md
      - The default models: default-models.md
      - Standard errors and bands: errors.md
      - Competing causes, checks and imputation: further-methods.md
      - Trials, parametric models, life tables and prediction: study-methods.md
      - Literature: literature.md
  - Evidence:
      - How the estimators are checked: evidence.md
      - Curves and the main regressions: validation.md
      - The further estimators: validation-regressions.md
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
validation:
  anchors: warn
