"""The OTD protocol: messages, SOAP, DIME and WSDL. Nothing here does I/O."""
