#include "fix_pme.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "force.h"
#include "neighbor.h"
#include "pair.h"

namespace LAMMPS_NS {

// LAMMPS does not install this header. Deleting a request needs only its virtual destructor.
class NeighRequest : protected Pointers {
public:
    ~NeighRequest() override;
};

}  // namespace LAMMPS_NS

namespace pme_lammps {

using LAMMPS_NS::Pair;

namespace {

// A pair style sets its `evflag` to 0 or 1 whenever it computes.
constexpr int kHasNotComputed = -1;

}  // namespace

void FixPme::init() {
    if (share == Share::kLongRange && bypasses_tables) bypass_tables();
    if (share == Share::kCoulomb) turn_off_coulomb_terms();
    if (share == Share::kAllPairs) {
        auto **first = neighbor->requests, **end = first + neighbor->nrequest;
        withdraw_request(static_cast<int>(std::find(first, end, neighbor->find_request(force->pair)) - first));
        force->pair->init_list(0, &no_neighbours);
    }
}

// The style squares its Coulomb cutoff here and nowhere else, so the cutoff itself can be put back at once.
void FixPme::turn_off_coulomb_terms() {
    Pair& pair = *force->pair;
    int dimensions = 0;
    double& cutoff = *static_cast<double*>(pair.extract("cut_coul", dimensions));
    const double user_cutoff = std::exchange(cutoff, 0.0);
    const int table_bits = std::exchange(pair.ncoultablebits, 0);
    pair.init_style();
    cutoff = user_cutoff;
    pair.ncoultablebits = table_bits;
    withdraw_request(neighbor->nrequest - 1);
}

// The styles use their formula within the inner edge of the table.
void FixPme::bypass_tables() {
    Pair* last = nullptr;
    for (int rank = 1;; rank++) {
        Pair* pair = force->pair_match("long", 0, rank);
        if (pair == nullptr || pair == last) return;
        pair->tabinnersq = std::numeric_limits<double>::max();
        last = pair;
    }
}

void FixPme::withdraw_request(int index) {
    LAMMPS_NS::NeighRequest** requests = neighbor->requests;
    delete requests[index];
    std::copy(requests + index + 1, requests + neighbor->nrequest, requests + index);
    requests[--neighbor->nrequest] = nullptr;
}

void FixPme::pre_force_respa(int /*virial_flag*/, int /*level*/, int /*loop*/) {
    if (share == Share::kCoulombAlone && force->pair != nullptr) force->pair->evflag = kHasNotComputed;
}

bool FixPme::is_outside_pair_level() const {
    const Pair* pair = force->pair;
    return pair != nullptr &&
           (pair->evflag == kHasNotComputed || (pair->list != nullptr && pair->list->respainner != 0));
}

}  // namespace pme_lammps
