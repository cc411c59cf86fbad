from crate_server.cli.main import main

main()
