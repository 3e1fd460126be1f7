"""The OTD protocol: messages, SOAP, DIME and WSDL. Nothing here does I/O."""

import lazy_loader

# `otbridge.events` and `otbridge.commands` are looked up here, perhaps before anything has imported them.
__getattr__, _, _ = lazy_loader.attach(__name__, submodules=["commands", "events"])
