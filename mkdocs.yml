site_name: macrozoo
site_dir: build/site
use_directory_urls: false
theme:
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/typed]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            separate_signature: true
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false, returns_multiple_items: false}
nav:
  - index.md
  - choosing.md
  - Models: [ms_svar.md, threshold_var.md, panel_ms_var.md, panel_ms_midas.md, tvp_gvar.md]
  - Fitting: [data.md, samples.md, specs.md, editing.md, diagnostics.md, modes.md, runs.md, gpus.md, batches.md]
  - Results: [results.md, identification.md, forecasts.md, comparison.md, cycles.md]
  - Reference: [api.md, command-line.md, kernels.md, limits.md]
  - Inside: [verification.md, benchmarks.md, architecture.md]
