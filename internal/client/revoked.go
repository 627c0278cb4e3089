package client

// CutOff reports whether the fleet has refused this client because its invite was revoked.
func (n *Nodes) CutOff() bool { return n.mesh.RejectedAsRevoked() }
