from asapd.commands import main

raise SystemExit(main())
