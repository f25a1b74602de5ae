site_name: backpressure-sdn
site_dir: build/site
# Pages then also open from a folder, with no server.
use_directory_urls: false

theme:
  name: readthedocs
  # It would come from another site, and the manual needs no network.
  highlightjs: false
  navigation_depth: 2
extra_css: [site.css]

hooks: [scripts/manual.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
            preload_modules: [controller, emulation, topologies]
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - toc: {permalink: true}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - tutorial.md
  - How-to guides:
      - how-to/install.md
      - how-to/compare.md
      - how-to/write-an-algorithm.md
      - how-to/test-a-controller.md
      - how-to/own-switches.md
      - how-to/vagrant.md
  - Findings:
      - The race: comparison.md
      - measurements.md
  - Explanation:
      - explanation/paper.md
      - explanation/local.md
      - explanation/agents.md
      - explanation/rivals.md
      - explanation/optimum.md
      - explanation/architecture.md
      - explanation/data-plane.md
  - Reference:
      - reference/commands.md
      - reference/scenario.md
      - reference/importing.md
      - reference/lab.md
      - reference/controller.md
      - reference/sweeps.md
      - reference/results.md
      - reference/verdict.md
      - reference/python.md
      - reference/glossary.md
  - development.md
  - CHANGELOG.md
