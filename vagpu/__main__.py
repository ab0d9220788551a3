from vagpu.cli import main

main()
