from vnalab.cli import main

main()
