site_name: rabiesjax
site_description: Fit rabies models to reported cases, in JAX
copyright: The rabiesjax contributors. MIT licence.
use_directory_urls: false  # The site then opens from a folder, with no server.

# The hooks add the README and other files from outside docs/, make the reference, and turn LaTeX into MathML.
hooks: [docs/site/hooks.py]
exclude_docs: |
  site/*.py
  __pycache__/
watch: [README.md, CONTRIBUTING.md, CHANGELOG.md, rabiesjax]

theme:
  name: material
  font: false  # The reader's own fonts, so that no page asks for anything from the internet.
  palette: {primary: teal, accent: teal}
  features: [content.code.copy, navigation.footer, navigation.top]
extra:
  generator: false
extra_css: [site/style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            # The code's annotations give the types, so a docstring's "Returns:" is plain text.
            docstring_options: {returns_named_value: false, returns_multiple_items: false}
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Getting started: getting-started.md
  - FAQ: faq.md
  - Methods: methods.md
  - Glossary: glossary.md
  - Fit your counts:
      - Data files: data-files.md
      - What only you know: questions.md
      - What init assumes: your-data.md
      - Recipes: recipes.md
      - The model canine: canine.md
      - Stochastic fits and forecasts: chance.md
      - Newer counts: newer-counts.md
      - Many places, and wildlife: places.md
  - Judge a fit:
      - The verdict: verdicts.md
      - Intervals and warnings: uncertainty.md
      - Sampling the posterior: sampling.md
      - Backtests and comparisons: checking.md
  - Decide:
      - Costed scenarios: planning.md
      - Stopping rules and zero deaths: deciding.md
      - The least coverage: coverage.md
  - Write a modelling paper:
      - From flows to print: modelling-paper.md
      - Models: models.md
      - Patches, ages, stages and grids: structured.md
      - SBML: sbml.md
      - Analysis: analysis.md
      - Sensitivity: sensitivity.md
      - Optimal control: control.md
      - Five papers, checked:
          - Overview: papers/README.md
          - Ega: papers/ega.md
          - Addo: papers/addo.md
          - Eze et al.: papers/eze.md
          - Dejene and Koya: papers/dejene.md
          - Predation: papers/predation.md
  - Work in Python:
      - Fitting from a script: scripts.md
      - DataFrames in and out: data-frames.md
      - Reports, figures and notebooks: reports.md
      - Saved results: formats.md
  - Reference:  # The hooks add a page here for each area of api.md.
      - Every public name: api.md
  - Run at scale:
      - Speed: speed.md
      - Cores, GPUs and clusters: scale.md
  - Project:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Changelog: changelog.md
      - The bundled counts: bundled-counts.md
not_in_nav: |
  /fits/
  /citation.md
