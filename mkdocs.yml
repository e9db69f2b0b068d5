site_name: condgrad
theme: readthedocs
strict: true
nav:
  - Start: index.md
  - models.md
  - matrices.md
  - risk.md
  - subsets.md
  - own-problems.md
  - examples.md
  - methods.md
  - extending.md
  - autodiff.md
  - certificates.md
  - command-line.md
  - scaling.md
  - architecture.md
  - benchmarks.md
  - papers.md
  - reference.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
