package pgstore_test

import (
	"testing"

	"github.com/auth/auth/internal/testdb"
)

// TestStore runs, on one server, the checks that leave it running.
func TestStore(t *testing.T) {
	t.Parallel()
	pg := testdb.Postgres(t)
	for name, check := range map[string]func(*testing.T, *testdb.Server){
		"ReplicasMigrateAtOnce":           replicasMigrateAtOnce,
		"MigrateNeedsOnlyTheSchema":       migrateNeedsOnlyTheSchema,
		"FailedMigrationLeavesNothing":    failedMigrationLeavesNothing,
		"HostsOwnToolIsAccepted":          hostsOwnToolIsAccepted,
		"WrongSchemaSaysWhatToDo":         wrongSchemaSaysWhatToDo,
		"AnySchemaNameWorks":              anySchemaNameWorks,
		"DamagedLogIsAGapAndHeals":        damagedLogIsAGapAndHeals,
		"RolledBackLogIsAGap":             rolledBackLogIsAGap,
		"LongBacklogIsAGap":               longBacklogIsAGap,
		"RotationIsOneRoundTrip":          rotationIsOneRoundTrip,
		"RotationWritesNoIndex":           rotationWritesNoIndex,
		"NoRequestScansATable":            noRequestScansATable,
		"SweepsEmptyTablesInBatches":      sweepsEmptyTablesInBatches,
		"SweepFollowsRotations":           sweepFollowsRotations,
		"DeadlockIsRetried":               deadlockIsRetried,
		"ErrorsQuoteNoData":               errorsQuoteNoData,
		"DemotedPrimaryCostsOneCall":      demotedPrimaryCostsOneCall,
		"UpdateBehindADeleteFindsNothing": updateBehindADeleteFindsNothing,
	} {
		t.Run(name, func(t *testing.T) { check(t, pg) })
	}
}
