# An example for GitHub Actions. Copy it to .github/workflows/ in a checkout of atomcheck.
# To test your own build, add `--qemu path/to/build` or `--kernel path/to/linux` to both commands.
name: atomcheck

on:
  push:
  schedule:
    - cron: "17 2 * * *"

jobs:
  quick:
    if: github.event_name == 'push'
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      # A fixed seed: a red build then means that the push changed something.
      - run: ./bootstrap run --seed 1 --out results --junit results/junit.xml --html results/report.html
      - uses: actions/upload-artifact@v4
        if: always()
        with: { name: quick, path: results }

  nightly:
    if: github.event_name == 'schedule'
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      # The run's id is the seed, so every night draws new programs, and a re-run draws the same ones.
      - run: ./bootstrap hunt --seed ${{ github.run_id }} --time 3600 --out results --html results/report.html
      - uses: actions/upload-artifact@v4
        if: always()
        with: { name: nightly, path: results }
