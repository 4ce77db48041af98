#include "hooks.h"

#include <algorithm>

#include "comm.h"
#include "force.h"
#include "kspace.h"
#include "modify.h"
#include "update.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

constexpr const char* kId = "pme_internal";

std::string command() { return std::string(kId) + " all " + kHookStyle; }

void call(Force* force, void (Listener::*hook)()) {
    if (auto* listener = dynamic_cast<Listener*>(force->kspace)) (listener->*hook)();
}

}  // namespace

void FixPme::install(LAMMPS* lmp) {
    Modify& modify = *lmp->modify;
    const std::vector<Fix*> fixes = modify.get_fix_list();
    const auto last = std::find_if(fixes.rbegin(), fixes.rend(), [&](Fix* fix) {
        return (modify.get_fix_mask(fix) & (FixConst::PRE_FORCE | FixConst::MIN_PRE_FORCE)) != 0;
    });
    if (last != fixes.rend() && *last == modify.get_fix_by_id(kId)) return;
    remove(lmp);
    modify.add_fix(command(), 0);
}

void FixPme::remove(LAMMPS* lmp) {
    if (lmp->modify != nullptr && lmp->modify->get_fix_by_id(kId) != nullptr) lmp->modify->delete_fix(kId);
}

int FixPme::setmask() { return FixConst::PRE_FORCE | FixConst::MIN_PRE_FORCE | FixConst::PRE_FORCE_RESPA; }

void FixPme::init() { call(force, &Listener::after_pair_init); }

void FixPme::pre_force(int /*virial_flag*/) { call(force, &Listener::before_forces); }

void FixPme::pre_force_respa(int /*virial_flag*/, int /*level*/, int /*loop*/) {
    call(force, &Listener::before_respa_level);
}

Compute* ComputePme::install(LAMMPS* lmp) {
    Compute* present = lmp->modify->get_compute_by_id(kId);
    return present != nullptr ? present : lmp->modify->add_compute(command(), 0);
}

void ComputePme::init() {
    if (update->whichflag == 0 || reported_style == force->kspace_style) return;
    reported_style = force->kspace_style;
    if (comm->me == 0 && dynamic_cast<Listener*>(force->kspace) == nullptr) {
        utils::logmesg(lmp, "pme computes nothing, because of kspace_style {}\n", reported_style);
    }
}

void ComputePme::pair_setup_callback(int /*energy_flag*/, int /*virial_flag*/) {
    call(force, &Listener::before_pair_tally);
}

}  // namespace pme_lammps
