from spcflow.cli.main import main

main()
