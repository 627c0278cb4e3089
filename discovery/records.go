package discovery

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/dns/dnsmessage"
)

const (
	commonService = "_luat._tcp.local."
	serviceTypes  = "_services._dns-sd._udp.local." // RFC 6763, 9

	// recordTTL, in seconds, is also how long browsers list a peer that has lost its power.
	recordTTL = 120

	// The top bit of a class has one meaning in a record, and another in a question (RFC 6762, 10.2 and 5.4).
	cacheFlush   dnsmessage.Class = 1 << 15
	wantsUnicast dnsmessage.Class = 1 << 15
)

// serviceOf gives each group a service of its own, so that other groups stay quiet.
func serviceOf(group string) string {
	if group == "" {
		return commonService
	}
	sum := sha256.Sum256([]byte(group))
	return fmt.Sprintf("_luat-%x._tcp.local.", sum[:5])
}

// records describes this peer under its group's service and the common one (RFC 6763, 4 to 6).
// The group's comes first, since the last release reads only the first that names an instance.
func (m MDNS) records(instance string, addrs []netip.Addr) (records []dnsmessage.Resource) {
	if m.Port == 0 || len(addrs) == 0 {
		return nil
	}
	host := instance + ".local."
	for _, service := range slices.Compact([]string{serviceOf(m.Group), commonService}) {
		name := instance + "." + service
		records = append(records, pointer(service, name), pointer(serviceTypes, service),
			unique(name, dnsmessage.TypeSRV, &dnsmessage.SRVResource{Port: uint16(m.Port), Target: dnsmessage.MustNewName(host)}),
			unique(name, dnsmessage.TypeTXT, &dnsmessage.TXTResource{TXT: []string{"id=" + m.ID, "group=" + m.Group}}))
	}
	for _, addr := range addrs {
		if addr.Is4() {
			records = append(records, unique(host, dnsmessage.TypeA, &dnsmessage.AResource{A: addr.As4()}))
		} else {
			records = append(records, unique(host, dnsmessage.TypeAAAA, &dnsmessage.AAAAResource{AAAA: addr.As16()}))
		}
	}
	return records
}

// pointer makes a shared record: other peers have more under that name.
func pointer(name, target string) dnsmessage.Resource {
	return dnsmessage.Resource{
		Header: dnsmessage.ResourceHeader{Name: dnsmessage.MustNewName(name), Type: dnsmessage.TypePTR, Class: dnsmessage.ClassINET, TTL: recordTTL},
		Body:   &dnsmessage.PTRResource{PTR: dnsmessage.MustNewName(target)},
	}
}

// unique makes a record that replaces older ones of its name and type in a cache.
func unique(name string, kind dnsmessage.Type, body dnsmessage.ResourceBody) dnsmessage.Resource {
	return dnsmessage.Resource{
		Header: dnsmessage.ResourceHeader{Name: dnsmessage.MustNewName(name), Type: kind, Class: dnsmessage.ClassINET | cacheFlush, TTL: recordTTL},
		Body:   body,
	}
}

// folded returns a name in lower case, in which names are compared. Only ASCII has case (RFC 6762, 16).
func folded(name dnsmessage.Name) string {
	text := name.Data[:name.Length]
	for i, c := range text {
		if 'A' <= c && c <= 'Z' {
			text[i] += 'a' - 'A'
		}
	}
	return string(text)
}

// instance is what one response says of one peer.
type instance struct {
	name  string
	peers []Peer // one for each address
}

// readInstances returns the instances of a service that a response describes in full, and the names of
// those that say goodbye.
func readInstances(response dnsmessage.Message, service, zone string) (instances []instance, gone []string) {
	records := slices.Concat(response.Answers, response.Additionals)
	texts, addrs := map[string][]string{}, readAddrs(response, zone)
	for _, record := range records {
		name := folded(record.Header.Name)
		if record.Header.TTL == 0 {
			if body, ok := record.Body.(*dnsmessage.PTRResource); ok && name == service {
				gone = append(gone, folded(body.PTR))
			}
			continue
		}
		if body, ok := record.Body.(*dnsmessage.TXTResource); ok {
			texts[name] = body.TXT
		}
	}
	for _, record := range records {
		name := folded(record.Header.Name)
		body, ok := record.Body.(*dnsmessage.SRVResource)
		if !ok || record.Header.TTL == 0 || !strings.HasSuffix(name, "."+service) || texts[name] == nil {
			continue
		}
		found, hostAddrs := instance{name: name}, addrs[folded(body.Target)]
		id, group := textValue(texts[name], "id"), textValue(texts[name], "group")
		for _, addr := range hostAddrs[:min(len(hostAddrs), maxAddrs)] {
			found.peers = append(found.peers, Peer{Addr: netip.AddrPortFrom(addr, body.Port).String(), ID: id, Group: group})
		}
		if len(found.peers) > 0 {
			instances = append(instances, found)
		}
	}
	return instances, gone
}

// readAddrs returns the addresses in a response, by name. A link-local IPv6 address gets zone, the interface on which it was heard.
func readAddrs(response dnsmessage.Message, zone string) map[string][]netip.Addr {
	addrs := map[string][]netip.Addr{}
	for _, record := range slices.Concat(response.Answers, response.Additionals) {
		var addr netip.Addr
		switch body := record.Body.(type) {
		case *dnsmessage.AResource:
			addr = netip.AddrFrom4(body.A)
		case *dnsmessage.AAAAResource:
			addr = netip.AddrFrom16(body.AAAA).Unmap()
		}
		if addr.IsLinkLocalUnicast() {
			addr = addr.WithZone(zone) // IPv4 takes none
		}
		if name := folded(record.Header.Name); addr.IsValid() && record.Header.TTL > 0 {
			addrs[name] = append(addrs[name], addr)
		}
	}
	return addrs
}

// textValue returns the first value of a key, in any case (RFC 6763, 6.4).
func textValue(text []string, key string) string {
	for _, entry := range text {
		if name, value, _ := strings.Cut(entry, "="); strings.EqualFold(name, key) {
			return value
		}
	}
	return ""
}
