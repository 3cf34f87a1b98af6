"""A broker that cannot be trusted: it copies all of a federation's traffic, or takes over its delivery."""

from kmrelay.transport.topology import broker_name


class Wiretap:
    def __init__(self, channel, federation, intercept=False):
        self._channel, self._topology = channel, federation.topology
        self._queue = channel.queue_declare("", exclusive=True).method.queue
        self._parties = {broker_name(name): name for name in federation.names}
        for key, name in self._parties.items():
            channel.queue_bind(self._queue, self._topology.exchange, key)
            if intercept:
                channel.queue_unbind(self._topology.queue(name).name, self._topology.exchange, key)

    def take(self):
        """The recipient, properties and body of each message since the last call."""
        taken = []
        while (message := self._channel.basic_get(self._queue, auto_ack=True))[0]:
            taken.append((self._parties[message[0].routing_key], *message[1:]))
        return taken

    def deliver(self, recipient, properties, body):
        self._channel.basic_publish("", self._topology.queue(recipient).name, body, properties)
