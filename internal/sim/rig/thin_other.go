//go:build !linux

package rig

// Throttle needs the private LAN, which only Linux has.
func (m *Machine) Throttle(ThinLink) (crossed func() int) {
	m.onLAN()
	return nil
}

// AddThrottledAddress needs it too.
func (r *Rig) AddThrottledAddress(string, ThinLink) { needLAN(r.t) }
