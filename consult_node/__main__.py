from consult_node.cli import main

main()
