// Package outside uses the library as another module does. The hosts are the programs in
// testdata/hosts, whose go.mod pins the routers.
package outside
