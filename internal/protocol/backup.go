package protocol

// The methods of a backup. The name of each of the first two is also the purpose of its signature.
const (
	MethodBackup  = "backup"  // a Request, signed; streams the file of package archive
	MethodRestore = "restore" // a Restore, signed; gives Restored
	MethodArchive = "archive" // of a command: the nonce of its Restore; streams the file
)

// Request is what every message that needs a publisher begins with. It holds once, on one node.
type Request struct {
	Node   string `msgpack:"Node"`
	Nonce  string `msgpack:"Nonce"`
	Author string `msgpack:"Author"`
}

// Restore has a node fetch a backup from the command, and take it in place of its own data.
type Restore struct {
	Request `msgpack:",inline"`
	Sum     []byte `msgpack:"Sum"`
	Size    int64  `msgpack:"Size"`
}

// Restored is the outcome of a Restore that the node did not fail at.
type Restored struct {
	// Refused says why the file does not fit the node. Nothing has changed.
	Refused string `msgpack:"Refused"`
	// Aside is the backup, on the node's machine, of what was replaced.
	Aside string `msgpack:"Aside"`
}
