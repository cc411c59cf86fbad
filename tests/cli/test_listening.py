import socket

from crate_server.cli.serving import _listen


def test_those_who_connect_while_the_server_starts_get_undelayed_answers():
    with _listen("127.0.0.1", 0) as listener, socket.create_connection(listener.getsockname()):
        connection, _ = listener.accept()
        with connection:
            assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
