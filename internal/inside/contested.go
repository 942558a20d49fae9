package inside

// KindContested marks an account whose unverified address was registered again with
// another password, so that the stored one may be a squatter's. It is part of the
// stored format.
const KindContested = "contested"
