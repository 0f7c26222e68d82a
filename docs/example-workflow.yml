# Check your QEMU patch in your fork's CI, on GitHub Actions.
# Copy this file to .github/workflows/ in your fork of QEMU. Set the repository variable ATOMCHECK_URL to the
# git URL of atomcheck, followed by @ and a commit, so that only your own changes can turn a build red.
name: atomics

on:
  push:
  schedule:
    - cron: "17 2 * * *"

jobs:
  atomcheck:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
        with: { path: qemu }

      - name: Build user-mode QEMU
        run: |
          sudo apt-get update
          sudo apt-get install -y libglib2.0-dev ninja-build pkg-config python3-venv
          mkdir build && cd build
          ../qemu/configure --without-default-features \
            --target-list=riscv64-linux-user,riscv32-linux-user,aarch64-linux-user,arm-linux-user
          make -j"$(nproc)"

      - name: Install atomcheck and the cross compilers
        run: |
          python3 -m venv venv
          venv/bin/pip install "atomcheck[pytest] @ git+${{ vars.ATOMCHECK_URL }}"
          venv/bin/atomcheck setup

      # The seed is fixed, so a push is checked with the same programs as the one before it.
      # --require fails the build if an extension stops running, where its variants would only be skipped.
      # To run case files of your own as well, add their folder.
      - name: Check the patch
        if: github.event_name == 'push'
        run: >
          venv/bin/pytest -p atomcheck.plugin --pyargs atomcheck.conformance
          --qemu=build --require LSE --require Zacas --out=results --junitxml=results/junit.xml

      # The run's id is the seed, so every night draws new programs, and a re-run draws the same ones.
      - name: Search for an hour
        if: github.event_name == 'schedule'
        run: >
          venv/bin/atomcheck hunt --qemu build --seed ${{ github.run_id }} --time 3600
          --out results --html results/report.html

      - uses: actions/upload-artifact@v4
        if: always()
        with: { name: atomcheck, path: results }
