package protocol

// MethodVitals takes nothing, and gives the node's last hour as []vitals.Sample, oldest first.
const MethodVitals = "vitals"
