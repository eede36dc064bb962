from jaxfish.cli.main import main

raise SystemExit(main())
