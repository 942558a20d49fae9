// Package stores tests what must hold on every real store: across processes,
// through outages, and for whoever reads a dump.
package stores
