name: Benchmarks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  gate:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install -e .
      - run: python -m asv_bench gate

  pages:
    if: github.event_name == 'push'
    needs: gate
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      contents: read
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Restore the results of earlier commits
        uses: actions/cache@v4
        with:
          path: asv_bench/.asv/results
          key: asv-${{ github.sha }}
          restore-keys: asv-
      - run: pip install -e ".[bench]"
      - name: Name the machine, so that all runs share one graph
        run: sudo hostname github-runner
      - run: python -m asv_bench publish
      - uses: actions/upload-pages-artifact@v3
        with:
          path: asv_bench/.asv/html
      - id: deployment
        uses: actions/deploy-pages@v4
