from xedm.cli.main import main

raise SystemExit(main())
