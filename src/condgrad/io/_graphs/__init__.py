"""The formats of graphs. Each reader turns a `Request` and some text into `Edges`."""
