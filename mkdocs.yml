# `make docs` builds the site, and `.venv/bin/mkdocs serve` shows it, with its search.
site_name: exoloop
site_dir: out/site
use_directory_urls: false
exclude_docs: /generators/
hooks: [docs/generators/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false  # nothing is fetched from another host
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that a repository's page gives the same headings
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - index.md
  - Read me: readme.md
  - Tutorials:
      - tutorials/desk-motor.md
      - tutorials/mocap-to-device.md
      - tutorials/hip-on-stairs.md
      - tutorials/personalise.md
  - Guides:
      - guides/safety.md
      - guides/stopping.md
      - guides/plausibility.md
      - guides/hardware.md
      - guides/sensors.md
      - guides/rig.md
      - guides/running.md
      - guides/virtual-exoskeleton.md
      - guides/controllers.md
      - guides/gait.md
      - guides/data.md
      - guides/mocap.md
      - guides/training.md
      - guides/studies.md
      - guides/personalisation.md
      - guides/effort.md
      - guides/deployment.md
      - guides/microcontroller.md
      - guides/extending.md
  - Reference:
      - reference/commands.md
      - reference/device-file.md
      - reference/data-settings.md
      - reference/api.md
      - reference/formats.md
      - reference/glossary.md
      - reference/troubleshooting.md
  - Evidence:
      - Measured results: evidence/figures.md
      - evidence/papers.md
  - Contributing: contributing.md
  - Licence: licence.md
