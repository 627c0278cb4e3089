package trust

// Byline names a signer for a person, as INVITE@MACHINE. Machines may share a name, and `revoke` takes the invite's.
func (m *Membership) Byline(machine string) string {
	if machine == "" {
		return m.Grant.Name
	}
	return m.Grant.Name + "@" + machine
}
