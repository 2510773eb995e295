"""A user of a real server who needs no browser, so that many can be at work on two cores."""

import time

from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.sync.client import connect

from tests.support.dashboard import as_read


class SocketUser:
    def __init__(self, address):
        self._address, self._page, self._values, self._elements = address, "", {}, []

    def __enter__(self):
        stream = f"{self._address.replace('http', 'ws')}/_stcore/stream"
        self._socket = connect(
            stream, subprotocols=["streamlit"], max_size=None, proxy=None, open_timeout=60
        ).__enter__()
        return self._run()

    def __exit__(self, *exception):
        self.close()

    def close(self):
        self._socket.close()

    @property
    def text(self):
        fields = ("body", "text", "label")
        return as_read("\n".join(str(getattr(element, field, "")) for element in self._elements for field in fields))

    def go(self, page):
        self._page = page
        return self._run()

    def click(self, label):
        return self._run({self._widget(label): ("trigger_value", True)})

    def choose(self, label, option):
        self._values[self._widget(label)] = "string_value", option
        return self._run()

    def enter(self, label, number):
        self._values[self._widget(label)] = "double_value", number
        return self._run()

    def wait_for(self, words, seconds=200):
        deadline = time.monotonic() + seconds
        while words not in self.text:
            assert time.monotonic() < deadline, self.text
            time.sleep(1)
            self._run()
        return self.text

    def _widget(self, label):
        return next(element.id for element in self._elements if getattr(element, "label", "").startswith(label))

    def _run(self, once=None):
        request = BackMsg()
        request.rerun_script.page_name = self._page
        for key, (field, value) in (self._values | (once or {})).items():
            request.rerun_script.widget_states.widgets.add(id=key, **{field: value})
        self._socket.send(request.SerializeToString())
        while True:
            message = ForwardMsg.FromString(self._socket.recv(timeout=200))
            kind = message.WhichOneof("type")
            if kind == "new_session":
                self._elements = []
            elif kind == "navigation":
                pages = {page.page_script_hash: page.url_pathname for page in message.navigation.app_pages}
                self._page = pages[message.navigation.page_script_hash]
            elif kind == "delta" and (element := message.delta.new_element.WhichOneof("type")):
                self._elements.append(getattr(message.delta.new_element, element))
            elif kind == "script_finished" and message.script_finished == ForwardMsg.FINISHED_SUCCESSFULLY:
                return self
