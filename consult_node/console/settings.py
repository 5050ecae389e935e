"""The `[console]` table of the configuration."""

from consult_node.config.values import Host, Port, Table


class ConsoleSettings(Table):
    host: Host = "127.0.0.1"
    port: Port = 8080
