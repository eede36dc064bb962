from jaxfish.cli.main import run

raise SystemExit(run())
