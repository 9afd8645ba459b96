from stream_retention.cli.main import main

main()
