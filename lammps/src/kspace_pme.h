// kspace_style pme, and the suffix styles of ewald and pppm.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine.h"
#include "hooks.h"
#include "kspace.h"
#include "sites.h"
#include "stock_solver.h"
#include "takeover.h"

namespace pme_lammps {

class KSpacePme : public LAMMPS_NS::KSpace, public Listener {
public:
    // The number in the command is LAMMPS's accuracy if there is a style that this one `replaces`, and else a
    // tolerance.
    KSpacePme(LAMMPS_NS::LAMMPS* lmp, std::string replaces);
    ~KSpacePme() override;
    void settings(int count, char** words) override;
    int modify_param(int count, char** words) override;
    void init() override;
    void setup() override;
    void reset_grid() override;
    void qsum_qsq(int warns) override;
    void compute(int energy_flag, int virial_flag) override;
    void compute_group_group(int first_bit, int second_bit, int within_both) override;

    void after_pair_init() override;
    void before_forces() override;
    void before_respa_level() override;
    void before_pair_tally() override;

private:
    void check_input();
    std::string unsupported_setting() const;
    std::vector<std::string> stock_changes() const;
    bool is_absolute() const { return !replaced.empty() || accuracy_absolute > 0; }
    double rough_tolerance() const;
    double choose_splitting();
    std::string restriction() const;
    void choose_precision();
    Settings common_settings() const;
    Settings settings_beside() const;
    // Whether LAMMPS's own solver has the long-range part when the pair style has the near one.
    bool uses_stock() const;

    void weigh_costs();
    void configure_whole_sum();
    void report();
    void check_step();
    const double* prepare(Engine& engine);
    void deliver(const Results& results);
    void add_correction();
    template <class Work>
    void guarded(Work work);

    std::string replaced;
    std::vector<std::string> stock_settings;
    // pppm/cg leaves charges up to this size off its mesh.
    double small_charge = 0;
    int threads = 1;
    // The keywords pairs and precision, if the input has them.
    std::optional<bool> takes_pairs, asks_for_double;
    // Whether the last plan was smooth.
    std::optional<bool> is_smooth;
    bool has_chosen_precision = false, conserves_momentum = true, has_respa = false, has_warned = false;
    // From the hook before the forces until they are complete.
    bool is_within_step = false;
    // The Coulomb cutoff of the pair style, or zero if that has no Coulomb terms.
    double cutoff = 0;
    // The distance up to which the long-range part is held to the accuracy.
    double range = 0;
    std::string reported;
    // There is none for kspace_style pme, or if it refuses the input.
    std::unique_ptr<StockSolver> stock;
    bool needs_stock = false, is_faster = true;
    LAMMPS_NS::bigint weighed_atoms = 0, last_step = -1;
    Sites sites;
    Takeover takeover;
    // One sums all that was taken over, and one what the pair style lacks. Each plans when it is first used.
    Engine whole, beside;
    // None if the stock solver was used last.
    const Engine* last_used = nullptr;
};

}  // namespace pme_lammps
