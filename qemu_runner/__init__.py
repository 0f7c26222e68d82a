"""Run and judge: emulators, suites, findings, reports and the command line."""
