from raymine.cli.main import main

main()
