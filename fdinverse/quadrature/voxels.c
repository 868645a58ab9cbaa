/* Exact integrals of a grid's multilinear interpolant g over simplices.
 *
 * DIM is the dimension of space, and a simplex has SIZE corners. Each voxel that a simplex meets
 * is integrated by a Gauss rule if it lies inside, and else the simplex is clipped to it.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define MODES (SIZE * (SIZE + 1) * (SIZE + 2) / 6)
#define CORNERS (1 << DIM)

typedef struct {
    double lambda[SIZE]; /* barycentric coordinates in the whole simplex */
    double t[DIM];       /* coordinates in the voxel, from 0 to 1 */
} Point;

typedef struct {
    double values[CORNERS]; /* at the voxel's corners, less the simplex's level */
    double sums[MODES + 1]; /* of g times each cubic monomial, and of g squared */
    const double *rule;     /* rows of barycentric coordinates and a weight */
    int64_t points;
} Voxel;

static inline void add(Voxel *voxel, const Point *p, double weight)
{
    double v[CORNERS];
    memcpy(v, voxel->values, sizeof v);
    for (int axis = DIM - 1; axis >= 0; axis--)
        for (int i = 0; i < 1 << axis; i++)
            v[i] += p->t[axis] * (v[i + (1 << axis)] - v[i]);
    int mode = 0;
#pragma GCC unroll 4
    for (int i = 0; i < SIZE; i++)
#pragma GCC unroll 4
        for (int j = i; j < SIZE; j++)
#pragma GCC unroll 4
            for (int k = j; k < SIZE; k++)
                voxel->sums[mode++] += weight * v[0] * p->lambda[i] * p->lambda[j] * p->lambda[k];
    voxel->sums[MODES] += weight * v[0] * v[0];
}

static inline void shift(Point *p, const Point *by, double factor)
{
    for (int i = 0; i < SIZE; i++) p->lambda[i] += factor * by->lambda[i];
    for (int i = 0; i < DIM; i++) p->t[i] += factor * by->t[i];
}

/* Integrate what lies within the voxel's sides from `side` on, of a part with this share. */
static void clip(Voxel *voxel, const Point *part, double share, int side)
{
    for (; side < 2 * DIM; side++) {
        int axis = side / 2, in = 0, out = 0;
        double depth[SIZE];
        for (int i = 0; i < SIZE; i++) {
            depth[i] = side % 2 ? 1 - part[i].t[axis] : part[i].t[axis];
            if (depth[i] > depth[in]) in = i;
            if (depth[i] < depth[out]) out = i;
        }
        if (depth[out] >= 0) continue;
        if (depth[in] <= 0) return;
        double fraction = depth[in] / (depth[in] - depth[out]);
        Point cut = part[in], step = part[out], half[SIZE];
        shift(&step, &cut, -1);
        shift(&cut, &step, fraction);
        cut.t[axis] = side % 2;
        memcpy(half, part, sizeof half);
        half[out] = cut;
        clip(voxel, half, share * fraction, side);
        half[out] = part[out];
        half[in] = cut;
        clip(voxel, half, share * (1 - fraction), side);
        return;
    }
    Voxel local = *voxel; /* which the compiler keeps in registers */
    for (const double *row = local.rule; row < local.rule + local.points * (SIZE + 1); row += SIZE + 1) {
        Point p = {0};
        for (int i = 0; i < SIZE; i++) shift(&p, part + i, row[i]);
        add(&local, &p, share * row[SIZE]);
    }
    *voxel = local;
}

/* `origin` is the voxel's lowest corner, and `edges` lead from there along each axis. */
static void gauss(Voxel *voxel, const Point *origin, const Point *edges, double share)
{
    static const double nodes[] = {0.1127016653792583, 0.5, 0.8872983346207417};
    static const double weights[] = {5. / 18, 8. / 18, 5. / 18};
    for (int number = 0; number < (DIM == 1 ? 3 : DIM == 2 ? 9 : 27); number++) {
        Point p = *origin;
        double weight = share;
        for (int axis = 0, rest = number; axis < DIM; axis++, rest /= 3) {
            shift(&p, edges + axis, nodes[rest % 3]);
            weight *= weights[rest % 3];
        }
        add(voxel, &p, weight);
    }
}

/* 1 if the voxel lies inside a cell, -1 if outside, and 0 if it must be clipped. */
static int place(const Point *origin, const Point *edges)
{
    int inside = 1;
    for (int i = 0; i < SIZE; i++) {
        double least = origin->lambda[i], most = least;
        for (int axis = 0; axis < DIM; axis++) {
            double step = edges[axis].lambda[i];
            if (step < 0) least += step; else most += step;
        }
        if (most <= 0) return -1;
        if (least < 0) inside = 0;
    }
    return inside;
}

/* `boxes` holds each simplex's first and last voxel. `slopes` are the gradients of a cell's
 * barycentric coordinates. A row of `results` gets the means of `sums`, and the largest |g|. */
void integrate(int64_t count, const double *corners, const double *slopes, const double *volumes,
               const int64_t *boxes, const double *levels, const double *const *axes,
               const double *values, const int64_t *strides, const double *rule, int64_t points,
               double *results)
{
    for (int64_t s = 0; s < count; s++) {
        const double *x = corners + s * SIZE * DIM;
        const int64_t *first = boxes + 2 * s * DIM, *last = first + DIM;
        double *result = results + s * (MODES + 2);
        int64_t at[DIM];
        memcpy(at, first, sizeof at);
        while (at[0] <= last[0]) {
            Point origin = {{1}}, edges[DIM] = {0}, whole[SIZE] = {0};
            double share = 1 / volumes[s];
            int64_t start = 0;
            for (int axis = 0; axis < DIM; axis++) {
                double low = axes[axis][at[axis]], width = axes[axis][at[axis] + 1] - low;
                start += at[axis] * strides[axis];
                share *= width;
                edges[axis].t[axis] = 1;
                for (int i = 0; i < SIZE; i++) {
                    whole[i].lambda[i] = 1;
                    whole[i].t[axis] = (x[i * DIM + axis] - low) / width;
                    if (SIZE > DIM) {
                        double slope = slopes[(s * SIZE + i) * DIM + axis];
                        origin.lambda[i] += slope * (low - x[axis]);
                        edges[axis].lambda[i] = slope * width;
                    }
                }
            }
            int inside = SIZE > DIM ? place(&origin, edges) : 0;
            if (inside >= 0) {
                Voxel voxel = {.rule = rule, .points = points};
                for (int corner = 0; corner < CORNERS; corner++) {
                    int64_t index = start;
                    for (int axis = 0; axis < DIM; axis++) index += (corner >> axis & 1) * strides[axis];
                    voxel.values[corner] = values[index] - levels[s];
                    if (fabs(voxel.values[corner]) > result[MODES + 1])
                        result[MODES + 1] = fabs(voxel.values[corner]);
                }
                if (inside) gauss(&voxel, &origin, edges, share);
                else clip(&voxel, whole, 1, 0);
                for (int i = 0; i <= MODES; i++) result[i] += voxel.sums[i];
            }
            int axis = DIM - 1;
            for (at[axis]++; axis > 0 && at[axis] > last[axis]; at[--axis]++) at[axis] = first[axis];
        }
    }
}
