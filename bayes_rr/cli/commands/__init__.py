"""One module per command. Each defines `command` and imports the package inside it, so that --help stays quick."""
