# `.venv/bin/mkdocs serve` shows the manual, and `.venv/bin/mkdocs build` checks its links.
site_name: asapd
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [tools/manual/site.py]
theme:
  name: mkdocs
  highlightjs: false # it would be fetched from another site
markdown_extensions:
  - toc:
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode # as GitHub makes anchors
validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn
