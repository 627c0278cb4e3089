package rig

import (
	"errors"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Throttle puts a thin link in the machine's cable. Not every kernel has netem, so this
// process carries the frames itself, between a tap on the machine's side and one on the switch.
// crossed returns the bytes that have come out of the link in its busier direction.
func (m *Machine) Throttle(link ThinLink) (crossed func() int) {
	m.t.Helper()
	m.onLAN()
	inner, outer := openTap(m.t, "in-"+m.host), openTap(m.t, "out-"+m.host)
	m.rig.Shell(`host=` + m.host + `
		ip link add br-$host up type bridge mcast_snooping 0
		ip link set in-$host master br-$host up
		ip link set out-$host master br0 up
		ip link set $host master br-$host`)
	return link.join(m.t, inner, outer)
}

// AddThrottledAddress gives the programs at the switch an address, behind a thin link of their own.
func (r *Rig) AddThrottledAddress(ip string, link ThinLink) {
	r.t.Helper()
	needLAN(r.t)
	inner, outer := openTap(r.t, "in-switch"), openTap(r.t, "out-switch")
	// Otherwise each bridge would answer for the address too, and frames would go round the link.
	r.Shell(`echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore
		ip address add ` + ip + `/24 dev in-switch
		ip link set in-switch up
		ip link set out-switch master br0 up`)
	link.join(r.t, inner, outer)
}

// join carries frames between two taps until the end of t.
func (link ThinLink) join(t T, inner, outer *os.File) (crossed func() int) {
	var carrying sync.WaitGroup
	var up, down atomic.Int64
	carrying.Go(func() { link.carry(inner, outer, 1, &up) })
	carrying.Go(func() { link.carry(outer, inner, 2, &down) })
	t.Cleanup(func() {
		inner.Close()
		outer.Close()
		carrying.Wait()
	})
	return func() int { return int(max(up.Load(), down.Load())) }
}

// openTap offers no offloads, so the kernel cuts what it sends there into frames of the usual size.
func openTap(t T, name string) *os.File {
	t.Helper()
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	Must(t, err)
	request, err := unix.NewIfreq(name)
	Must(t, err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	Must(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	return os.NewFile(uintptr(fd), name)
}

// carry passes frames one way until from is closed.
func (link ThinLink) carry(from, to *os.File, seed uint64, crossed *atomic.Int64) {
	type frame struct {
		data []byte
		due  time.Time
	}
	queue := make(chan frame, 1<<14)
	var delivering sync.WaitGroup
	delivering.Go(func() {
		for f := range queue {
			time.Sleep(time.Until(f.due))
			if _, err := to.Write(f.data); errors.Is(err, os.ErrClosed) {
				return
			}
			crossed.Add(int64(len(f.data)))
		}
	})
	defer delivering.Wait()
	defer close(queue)
	random := rand.New(rand.NewPCG(seed, 0))
	var free time.Time // when the wire has sent all that waits
	for {
		data := make([]byte, 2048)
		n, err := from.Read(data)
		if err != nil {
			return
		}
		now := time.Now()
		if free.Before(now) {
			free = now
		}
		if free.Sub(now) > link.Buffer {
			continue
		}
		free = free.Add(time.Duration(n) * 8 * time.Second / time.Duration(link.Rate))
		if random.Float64() >= link.Loss {
			queue <- frame{data[:n], free.Add(link.Delay)}
		}
	}
}
