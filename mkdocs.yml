# `mkdocs build --strict` writes the manual to site/, and `mkdocs serve` shows it.
site_name: FlexEH-Gym
use_directory_urls: false
hooks: [tools/site_pages.py, tools/site_math.py, tools/site_search.py]
watch: [README.md, flexeh_gym, agents, baselines]
extra_css: [tools/site.css]
extra_javascript: [tools/site_search.js]

extra:
  polyfills: [tools/iframe-worker.js]
  # Each gets a page of the API reference, with the names in its `__all__`.
  api:
    - flexeh_gym
    - flexeh_gym.data
    - flexeh_gym.leaderboard
    - flexeh_gym.planning
    - flexeh_gym.reports
    - flexeh_gym.wrappers
    - flexeh_baselines
    - flexeh_agents

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }

validation:
  nav:
    omitted_files: ignore
  links:
    anchors: warn
    unrecognized_links: warn

markdown_extensions:
  - attr_list
  # A board escapes signs for GitHub, such as $, that Python-Markdown would not unescape.
  - pymdownx.escapeall
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      # As GitHub makes them, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search:
      # A dot separates only at the end of a sentence, so that hub.battery is one word.
      separator: '[\s\-,:;!?=\[\]()"/]+|\.(?!\w)|&[lg]t;'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents, baselines]
          options:
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            line_length: 40
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
