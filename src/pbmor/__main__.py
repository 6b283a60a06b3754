from pbmor.cli import main

main()
